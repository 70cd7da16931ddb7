required = get_option('tests') == 'true' or get_option('fuzzers')
check = dependency('check', include_type: 'system', required: required)
umockdev = dependency('umockdev-1.0', include_type: 'system', required: required)
if not (check.found() and umockdev.found())
  message('The tests are left out. To get their libraries, run scripts/install-packages test.')
  subdir_done()
endif

# Every unit test is a file that defines test_suite() and links with this.
unit_dep = declare_dependency(
  link_whole: static_library('unit', 'unit/main.c', dependencies: check),
  include_directories: include_directories('unit'),
  dependencies: [check, base_dep],
)

foreach group : ['base', 'base/settings', 'policy', 'stick', 'disk', 'tree', 'sim', 'host', 'daemon', 'cli']
  if import('fs').exists('unit' / group / 'meson.build')
    subdir('unit' / group)
  endif
endforeach
subdir('crash')
subdir('tools')
if get_option('fuzzers')
  subdir('fuzz')
endif
