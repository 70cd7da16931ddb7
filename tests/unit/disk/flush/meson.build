flush_includes = include_directories('../../../../src/disk', '../..')
scratch_source = static_library('scratch_source', 'scratch_source.c',
  include_directories: flush_includes, dependencies: [check, disk_dep, settings_dep])
foreach name : ['apply', 'interference', 'plan']
  test('flush-' + name,
    executable('test-flush-' + name, 'test_' + name + '.c', include_directories: flush_includes,
      link_with: scratch_source, dependencies: [unit_dep, disk_dep, settings_dep]),
    suite: 'unit',
    timeout: 120,
  )
endforeach
