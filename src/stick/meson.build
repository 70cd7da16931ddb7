stick_needs = [base_dep, sodium, sqlite]
stick_dep = declare_dependency(
  link_with: static_library('stick',
    'block_rows.c', 'blocks.c', 'catalog.c', 'catalog_vfs.c', 'journal.c', 'journal_frame.c', 'journal_scan.c', 'journal_store.c',
    'journal_tidy.c',
   
    'label.c', 'seal.c', 'segments.c', 'stick.c', 'stick_files.c',
    dependencies: stick_needs,
  ),
  dependencies: stick_needs,
)
