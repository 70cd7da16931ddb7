tree_includes = include_directories('..', '../../../src')
fixture = static_library('tree-fixture', 'fixture.c', include_directories: tree_includes,
  dependencies: [check, tree_dep])
foreach name : ['attachment', 'share', 'names', 'usage', 'rescan', 'writeback', 'cache', 'operations',
                'mount', 'invariants', 'read_times', 'sync_times']
  test('tree-' + name,
    executable('test-tree-' + name, 'test_' + name + '.c',
      include_directories: tree_includes,
      link_whole: fixture,
      link_args: ['-Wl,--wrap=disk_watch', '-Wl,--wrap=spindle_shared'],
      dependencies: [unit_dep, tree_dep]),
    suite: 'tree',
    timeout: 120,
  )
endforeach
