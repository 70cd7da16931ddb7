foreach name : ['channel', 'json', 'request', 'server']
  test('daemon-' + name,
    executable('test-' + name, 'control/test_@0@.c'.format(name),
      include_directories: include_directories('../../../src'),
      dependencies: [unit_dep, control_dep]),
    suite: 'unit',
  )
endforeach

foreach name, folder : {'crashes': 'handover', 'launch': 'handover', 'memory': '.'}
  test('daemon-' + name,
    executable('test-' + name, folder / 'test_@0@.c'.format(name),
      include_directories: include_directories('../../../src'),
      dependencies: [unit_dep, daemon_dep]),
    suite: 'unit',
  )
endforeach
