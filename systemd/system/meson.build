configure_file(input: 'drowse@.service.in', output: 'drowse@.service',
  configuration: installed_paths, install_dir: 'lib/systemd/system')

sleep_conf = configure_file(input: 'sleep.conf.in', output: 'sleep.conf',
  configuration: installed_paths)
foreach kind : ['suspend', 'hibernate', 'hybrid-sleep', 'suspend-then-hibernate']
  install_data(sleep_conf, rename: 'drowse.conf',
    install_dir: 'lib/systemd/system/systemd-@0@.service.d'.format(kind))
endforeach
