check = dependency('check', include_type: 'system')

# Every unit test is a file that defines test_suite() and links with this.
unit_dep = declare_dependency(
  link_whole: static_library('unit', 'unit/main.c', dependencies: check),
  include_directories: include_directories('unit'),
  dependencies: [check, base_dep],
)

foreach group : ['base', 'settings', 'policy', 'sim', 'host', 'daemon', 'stick']
  subdir('unit' / group)
endforeach
subdir('crash')
subdir('tools')
if get_option('fuzzers')
  subdir('fuzz')
endif
