"""What people use: the command line, the live window, reports and studies."""
