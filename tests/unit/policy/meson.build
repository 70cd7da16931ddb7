policy_world = static_library('world', 'world.c', dependencies: [check, policy_dep],
                              include_directories: include_directories('..'))

foreach name : ['cache', 'hoard', 'prefetch', 'random', 'spindown']
  test(
    'policy-' + name,
    executable('test-policy-' + name, 'test_' + name + '.c',
      include_directories: include_directories('../../../src/policy'),
      link_with: policy_world,
      dependencies: [unit_dep, policy_dep],
    ),
    suite: 'unit',
    timeout: 300,
  )
endforeach

benchmark('policy-cost', executable('policy-cost', 'bench_cost.c', dependencies: policy_dep), timeout: 300)
