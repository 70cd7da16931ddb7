umockdev = dependency('umockdev-1.0', include_type: 'system')
testbed_dep = declare_dependency(sources: files('testbed.c'), dependencies: umockdev)

host_tests = {
  'mounts': {},
  'note': {},
  'suspend': {},
  'autosuspend': {'mocked': true},
  'drives': {'mocked': true},
  'power': {'mocked': true},
  # No command leaves this test: it defines the ioctl() that the code under test calls.
  'spindle': {'mocked': true, 'link_args': ['-Wl,--wrap=ioctl']},
}

foreach name, needs : host_tests
  mocked = needs.get('mocked', false)
  test(
    'host-' + name,
    executable('test-host-' + name, name + '.c',
      include_directories: include_directories('../../../src/host', '../../../src/disk/spindle'),
      dependencies: [unit_dep, host_dep] + (mocked ? [testbed_dep] : []),
      link_args: needs.get('link_args', [])),
    env: mocked ? {'LD_PRELOAD': 'libumockdev-preload.so.0'} : {},
    timeout: 120,
    suite: 'unit',
  )
endforeach
