policy_world = static_library('world', 'world.c', dependencies: [check, policy_dep],
                              include_directories: include_directories('..'))

policy_tests = {
  '.': ['figures', 'flush_timing', 'natural', 'policy', 'spinups'],
  'admission': ['admission', 'scans'],
  'hoard': ['filler', 'hoard'],
  'prefetch': ['prefetch'],
  'spindown': ['experts', 'linger', 'spindown', 'week'],
  'store': ['areas', 'envelopes', 'replacement'],
}
foreach folder, names : policy_tests
  foreach name : names
    test(
      'policy-' + name,
      executable('test-policy-' + name, folder / 'test_' + name + '.c',
        include_directories: include_directories('../../../src/policy'),
        link_with: policy_world,
        dependencies: [unit_dep, policy_dep],
      ),
      suite: 'unit',
      timeout: 300,
    )
  endforeach
endforeach

benchmark('policy-cost', executable('policy-cost', 'bench_cost.c', dependencies: policy_dep), timeout: 300)
