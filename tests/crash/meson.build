# hardware.c and snapshot.c stand in for these functions.
wrapped = []
foreach name : ['disk_watch', 'io_read', 'segments_open', 'spindle_shared', 'statx', 'time_now_ns']
  wrapped += '-Wl,--wrap=' + name
endforeach

crash_test = executable('crash-test',
  'cuts.c', 'faults.c', 'hardware.c', 'history.c', 'machine.c', 'main.c', 'outside.c', 'script.c',
  'snapshot.c',
  include_directories: include_directories('../../src'),
  link_args: wrapped,
  dependencies: tree_dep,
)
foreach name : ['cuts', 'lost-syncs', 'refusals', 'pulls', 'outside']
  test(name, crash_test, args: name, suite: 'crash', timeout: 200)
endforeach
