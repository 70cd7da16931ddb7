sim_sources = files(
  'output.c', 'simulation.c',
  'models/bound.c', 'models/devices.c', 'models/mount.c', 'models/names.c', 'models/page_cache.c',
  'models/plain.c',
  'scenarios/blocks.c', 'scenarios/files.c', 'scenarios/people.c', 'scenarios/script.c',
  'scenarios/table.c',
  'trace/reader.c', 'trace/writer.c',
)
sim_dep = declare_dependency(
  link_with: static_library('sim', sim_sources, dependencies: [policy_dep, sodium, jsonc]),
  dependencies: [policy_dep, sodium, jsonc],
)
