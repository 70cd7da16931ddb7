foreach name : ['channel', 'json', 'request', 'server']
  test('daemon-' + name,
    executable('test-' + name, 'control/test_@0@.c'.format(name),
      include_directories: include_directories('../../../src'),
      dependencies: [unit_dep, control_dep]),
    suite: 'unit',
  )
endforeach

test('daemon-memory',
  executable('test-memory', 'test_memory.c',
    include_directories: include_directories('../../../src'),
    dependencies: [unit_dep, daemon_dep]),
  suite: 'unit',
)
