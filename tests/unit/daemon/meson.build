foreach name : ['channel', 'json', 'request', 'server', 'wakeups']
  test('daemon-' + name,
    executable('test-' + name, 'test_@0@.c'.format(name),
      include_directories: include_directories('../../../src'),
      dependencies: [unit_dep, cli_dep]),
    suite: 'unit',
  )
endforeach
