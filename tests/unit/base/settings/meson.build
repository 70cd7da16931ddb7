test(
  'settings',
  executable('test-settings', 'test_settings.c', dependencies: [unit_dep, settings_dep]),
  env: {'EXAMPLE_SETTINGS': settings_documents[0]},
  suite: 'unit',
)
test('settings-docs', document_settings, args: ['check', settings_documents], suite: 'unit')
