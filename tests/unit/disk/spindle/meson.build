# The made-up /sys and /dev, which the tests of host/ use too.
testbed_dep = declare_dependency(
  link_whole: static_library('testbed', 'testbed.c', dependencies: [check, base_dep, umockdev],
    include_directories: include_directories('../..')),
  include_directories: include_directories('.'),
  dependencies: umockdev,
)
testbed_env = {'LD_PRELOAD': 'libumockdev-preload.so.0'}

# No command leaves the spindle's test: it defines the ioctl() that the code under test calls.
foreach name, link_args : {'drives': [], 'spindle': ['-Wl,--wrap=ioctl']}
  test('disk-' + name,
    executable('test-disk-' + name, 'test_' + name + '.c',
      include_directories: include_directories('../../../../src/disk/spindle'),
      dependencies: [unit_dep, spindle_dep, settings_dep, testbed_dep],
      link_args: link_args),
    env: testbed_env,
    timeout: 120,
    suite: 'unit',
  )
endforeach
