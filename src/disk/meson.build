subdir('spindle')
