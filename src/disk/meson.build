subdir('spindle')

disk_needs = [base_dep, spindle_dep, sodium]
disk_dep = declare_dependency(
  link_with: static_library('disk',
    'change.c', 'gate.c', 'identities.c', 'loan.c', 'path.c', 'plan.c', 'plan_apply.c',
    'plan_export.c', 'plan_merge.c', 'plan_node.c', 'plan_prepare.c', 'plan_store.c', 'quota.c',
    'preread.c', 'scan.c', 'source.c', 'state.c', 'stored.c', 'watch.c',
    dependencies: disk_needs,
  ),
  dependencies: disk_needs,
)
