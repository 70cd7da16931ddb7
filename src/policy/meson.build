policy_sources = files(
  'areas.c', 'budget.c', 'cache.c', 'envelopes.c', 'experts.c', 'figures.c', 'folders.c',
  'frequency.c', 'history.c', 'hoard.c', 'natural.c', 'policy.c', 'prefetch.c', 'ranking.c',
  'scans.c', 'shelves.c', 'spindown.c', 'state.c', 'streams.c', 'wishes.c', 'writeback.c',
)
policy_dep = declare_dependency(
  link_with: static_library('policy', policy_sources, dependencies: settings_dep),
  dependencies: settings_dep,
)
