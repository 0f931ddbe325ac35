"""Where samples come from: files, headsets and the simulator."""
