sim_sources = files(
  'bound.c', 'devices.c', 'mount.c', 'names.c', 'output.c', 'page_cache.c', 'plain.c',
  'scenarios_blocks.c', 'scenarios_files.c', 'script.c', 'simulation.c', 'trace_reader.c',
  'trace_writer.c',
)
sim_dep = declare_dependency(
  link_with: static_library('sim', sim_sources, dependencies: [policy_dep, sodium, jsonc]),
  dependencies: [policy_dep, sodium, jsonc],
)
