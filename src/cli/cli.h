/*
 * What the commands share: option parsing and the loading of settings.
 *
 * A command gets its own name as argv[0] and returns the exit status.
 */
#pragma once

#include "output/print.h"

#include "drowse/settings.h"

#include <getopt.h>

/* fopen() for writing, but a new file is for its owner only: it will hold file names. */
FILE *cli_create_private(const char *path);

typedef struct Syntax {
    const char *help;             /* printed for --help; its first line is "Usage: ..." */
    const struct option *options; /* long options only, without --help; may be NULL */
    const char *operands[3];      /* their names, for messages */
    size_t required;              /* how many of the operands, counted from the first */
    bool takes_mount;             /* an optional MOUNT comes before the operands */
} Syntax;

/*
 * Returns the next option's `val`, with its value in `optarg`. Returns -1 when all are read; the
 * operands then start at argv[optind] and their number is right. Exits on --help and on bad usage.
 */
int cli_next_option(int argc, char **argv, const Syntax *syntax);
/* Call it once the options are read. Returns MOUNT, or NULL, and moves `optind` past it. */
const char *cli_take_mount(int argc, char **argv, const Syntax *syntax);

/* Reads `config`, or the default files if it is NULL. `given` is as Settings.assignments. */
int cli_read_settings_files(const char *config, struct Writer *given, Settings *settings,
                            Error *error);
/* The same, then each "section.key=value". Returns an exit status, after printing what is wrong. */
int cli_load_settings(const char *command, const char *config, char *const *assignments,
                      size_t count, Settings *settings);

int command_adopt(int argc, char **argv);
int command_check(int argc, char **argv);
int command_doctor(int argc, char **argv);
int command_eject(int argc, char **argv);
int command_flush(int argc, char **argv);
int command_hoard(int argc, char **argv);
int command_mount(int argc, char **argv);
int command_prepare_reload(void);
int command_record(int argc, char **argv);
int command_recover(int argc, char **argv);
int command_reload(int argc, char **argv);
int command_report(int argc, char **argv);
int command_run(int argc, char **argv);
int command_simulate(int argc, char **argv);
int command_sleep(int argc, char **argv);
int command_status(int argc, char **argv);
int command_unmount(int argc, char **argv);
int command_why(int argc, char **argv);
