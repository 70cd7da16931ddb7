policy_sources = files(
  'budget.c', 'decisions.c', 'figures.c', 'flush_timing.c', 'history.c', 'natural.c',
  'policy.c', 'spinups.c', 'state.c',
  'admission/admission.c', 'admission/neighbours.c', 'admission/scans.c', 'admission/wanted.c',
  'hoard/filler.c', 'hoard/hoard.c', 'hoard/ranking.c',
  'prefetch/folders.c', 'prefetch/prefetch.c', 'prefetch/streams.c',
  'spindown/experts.c', 'spindown/linger.c', 'spindown/pauses.c', 'spindown/spindown.c',
  'spindown/week.c',
  'store/areas.c', 'store/envelopes.c', 'store/eviction.c', 'store/frequency.c', 'store/lists.c',
  'store/replacement.c', 'store/store.c',
)
policy_dep = declare_dependency(
  link_with: static_library('policy', policy_sources, dependencies: settings_dep),
  dependencies: settings_dep,
)
