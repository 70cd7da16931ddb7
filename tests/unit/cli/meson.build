foreach name : ['summary', 'wakeups']
  test('cli-' + name,
    executable('test-' + name, 'output/test_@0@.c'.format(name),
      include_directories: include_directories('../../../src'),
      dependencies: [unit_dep, cli_dep]),
    suite: 'unit',
  )
endforeach
