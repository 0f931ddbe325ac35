@echo off
rem run COMMAND...  runs entrowatch, installing it into .venv first.
rem run test ...    runs the tests; run install only installs what they need.
setlocal
set "here=%~dp0"
set "python=%here%.venv\Scripts\python.exe"
set PYTHONDONTWRITEBYTECODE=
set extras=headsets
if "%~1"=="test" set extras=test
if "%~1"=="install" set extras=test
set found=
set "stamp=%here%.venv\installed-%extras%"
if not exist "%python%" goto install
fc /b "%here%pyproject.toml" "%stamp%.toml" >nul 2>&1 || goto install
fc /b "%here%constraints.txt" "%stamp%.txt" >nul 2>&1 || goto install
goto start

:install
rem The tested versions have wheels only for these.
set "fits=import ensurepip, sys; sys.exit(sys.version_info[:2] not in [(3, 11), (3, 12), (3, 13)] or sys.maxsize == 2**31 - 1 or 'ARM' in sys.version)"
call :try "%python%"
if defined found goto fill
call :try py -3.11
call :try py -3.13
call :try py -3.12
call :try python
if not defined found goto none
%found% -m venv --clear "%here%.venv" || exit /b 1

:fill
echo Installing into .venv, this once. 1>&2
"%python%" "%here%scripts\install.py" %extras% || exit /b 1
copy /y "%here%pyproject.toml" "%stamp%.toml" >nul
copy /y "%here%constraints.txt" "%stamp%.txt" >nul

:start
if "%~1"=="install" exit /b 0
if "%~1"=="test" goto test
"%here%.venv\Scripts\entrowatch.exe" %*
exit /b %errorlevel%

:test
cd /d "%here%"
set "arguments=%*"
"%python%" -m pytest --numprocesses 4 --dist loadgroup %arguments:~4%
exit /b %errorlevel%

:try
if defined found exit /b 0
%* -c "%fits%" >nul 2>&1
if "%errorlevel%"=="0" set found=%*
exit /b 0

:none
echo entrowatch needs Python 3.11, 3.12 or 3.13 for 64-bit x86, and found none. Install 3.13 from python.org. 1>&2
exit /b 1
