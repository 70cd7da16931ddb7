tree_needs = [base_dep, disk_dep, stick_dep, policy_dep, settings_dep]
tree_dep = declare_dependency(
  link_with: static_library('tree',
    'attach.c', 'cached.c', 'change.c', 'change_check.c', 'change_direct.c', 'change_pending.c',
    'checkpoint.c', 'entry.c', 'fill.c', 'flush.c', 'flush_plan.c', 'folder.c', 'handle.c',
    'hoard.c', 'index.c', 'keeper.c', 'node.c', 'offline.c', 'outside.c', 'query.c', 'read.c',
    'record.c', 'recover.c', 'replay.c', 'room.c',  'sleep.c', 'usage.c', 'volume.c',
    dependencies: tree_needs,
  ),
  dependencies: tree_needs,
)
