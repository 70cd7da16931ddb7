# scripts/fuzz builds everything with -fsanitize=fuzzer-no-link, and runs these.
fuzz_support = static_library('fuzz', 'fuzz.c', dependencies: stick_dep)
fuzz_targets = {
  'catalog': [stick_dep, policy_dep, settings_dep],
  'control': [control_dep],
  'frames': [stick_dep],
  'records': [tree_dep],
  'segment': [stick_dep],
  'settings': [settings_dep],
  'stored': [disk_dep],
  'trace': [sim_dep],
}
fuzzers = []
foreach name, needs : fuzz_targets
  fuzzers += executable('fuzz-' + name, name + '.c',
    include_directories: include_directories('../../src'),
    link_with: fuzz_support,
    link_args: '-fsanitize=fuzzer',
    dependencies: needs,
  )
endforeach
alias_target('fuzzers', fuzzers)
