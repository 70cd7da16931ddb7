configure_file(input: 'drowse@.service.in', output: 'drowse@.service',
  configuration: installed_paths, install_dir: 'lib/systemd/system')
