subdir('spindle')

disk_needs = [base_dep, spindle_dep, sodium]
disk_dep = declare_dependency(
  link_with: static_library('disk',
    'file_system.c', 'gate.c', 'path.c', 'preread.c', 'source.c',
    'access/change.c', 'access/encryption.c', 'access/grant.c', 'access/inheritance.c',
    'access/numbering.c', 'access/open.c', 'access/quota.c', 'access/scan.c', 'access/stamp.c',
    'access/watch.c',
    'flush/apply.c', 'flush/arrive.c', 'flush/build.c', 'flush/compare.c', 'flush/export.c',
    'flush/interference.c', 'flush/leave.c', 'flush/locate.c', 'flush/merge.c', 'flush/plan.c',
    'flush/prepare.c', 'flush/stage.c', 'flush/store.c', 'flush/update.c', 'flush/walker.c',
    'state/grants.c', 'state/identities.c', 'state/state.c', 'state/stored.c',
    dependencies: disk_needs,
  ),
  dependencies: disk_needs,
)
