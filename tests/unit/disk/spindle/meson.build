# The made-up /sys and /dev, which the tests of host/ use too.
testbed_dep = declare_dependency(
  link_whole: static_library('testbed', 'testbed.c', dependencies: [check, base_dep, umockdev],
    include_directories: include_directories('../..')),
  include_directories: include_directories('.'),
  dependencies: umockdev,
)
testbed_env = {'LD_PRELOAD': 'libumockdev-preload.so.0'}

# Each test stands in for one function. So no command leaves the spindle's test.
foreach name, wrapped : {'drives': 'mnt_new_table_from_file', 'spindle': 'ioctl'}
  test('disk-' + name,
    executable('test-disk-' + name, 'test_' + name + '.c',
      include_directories: include_directories('../../../../src/disk/spindle'),
      dependencies: [unit_dep, spindle_dep, settings_dep, testbed_dep],
      link_args: '-Wl,--wrap=' + wrapped),
    env: testbed_env,
    timeout: 120,
    suite: 'unit',
  )
endforeach
