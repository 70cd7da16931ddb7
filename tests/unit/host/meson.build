# Whether each test runs in a made-up /sys.
host_tests = {
  'test_mounts.c': false,
  'power/test_monitor.c': true,
  'power/test_suspend.c': false,
  'sticks/test_note.c': false,
  'sticks/test_suspension.c': true,
}

foreach file, mocked : host_tests
  name = 'host-' + file.replace('test_', '').replace('.c', '').replace('/', '-')
  test(name,
    executable('test-' + name, file,
      include_directories: include_directories('../../../src/host'),
      dependencies: [unit_dep, host_dep] + (mocked ? [testbed_dep] : [])),
    env: mocked ? testbed_env : {},
    timeout: 120,
    suite: 'unit',
  )
endforeach
