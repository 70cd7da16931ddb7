scratch = static_library('scratch', 'scratch.c', include_directories: include_directories('..'),
  dependencies: [check, stick_dep])
foreach name : ['block_rows', 'blocks', 'catalog', 'journal', 'journal_invariants', 'segments', 'stick']
  test(name,
    executable('test_' + name, 'test_' + name + '.c', link_with: scratch, dependencies: [unit_dep, stick_dep]),
    suite: 'stick',
    timeout: 120,
  )
endforeach
