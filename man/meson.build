scdoc = find_program('scdoc', required: false)
if not scdoc.found()
  warning('scdoc is missing, so the manual pages are not built.')
  subdir_done()
endif

foreach page : ['drowse.1', 'drowse.conf.5']
  custom_target(page,
    input: page + '.scd',
    output: page,
    command: scdoc,
    feed: true,
    capture: true,
    install: true,
    install_dir: get_option('mandir') / 'man' + page.split('.')[-1],
  )
endforeach
