settings_dep = declare_dependency(
  link_with: static_library(
    'settings',
    files('file.c', 'profile.c', 'settings.c', 'table.c', 'utf8.c', 'value.c'),
    dependencies: [base_dep, inih],
  ),
  dependencies: [base_dep, inih],
)

document_settings = executable('document-settings', 'document.c', dependencies: settings_dep)
settings_documents = [
  meson.project_source_root() / 'conf/drowse.conf',
  meson.project_source_root() / 'man/drowse.conf.5.scd',
]
run_target('settings-docs', command: [document_settings, 'write', settings_documents])
