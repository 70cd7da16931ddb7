sim_sources = files('trace_reader.c', 'trace_writer.c')
sim_dep = declare_dependency(
  link_with: static_library('sim', sim_sources, dependencies: [policy_dep, sodium]),
  dependencies: [policy_dep, sodium],
)
