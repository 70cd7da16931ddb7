subdir('flush')
subdir('spindle')

test('disk-gate',
  executable('test-disk-gate', 'test_gate.c',
    include_directories: include_directories('../../../src/disk'),
    link_args: ['-Wl,--wrap=clock_running_ms', '-Wl,--wrap=spindle_spin_up_times'],
    dependencies: [unit_dep, disk_dep, settings_dep]),
  timeout: 120,
  suite: 'unit',
)

test('disk-file_system',
  executable('test-disk-file_system', 'test_file_system.c', dependencies: [unit_dep, disk_dep]),
  suite: 'unit',
)
