foreach name : ['models', 'trace']
  test(
    'sim-' + name,
    executable('test-sim-' + name, name / 'test_' + name + '.c', dependencies: [unit_dep, sim_dep]),
    suite: 'unit',
  )
endforeach
