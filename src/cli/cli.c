#include "cli.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define HELP_OPTION 0x1000

FILE *cli_create_private(const char *path)
{
    int fd = open(path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);
    return fd < 0 ? NULL : fdopen(fd, "w");
}

static bool names_mount(int argc, const Syntax *syntax)
{
    return syntax->takes_mount && (size_t)(argc - optind) > syntax->required;
}

const char *cli_take_mount(int argc, char **argv, const Syntax *syntax)
{
    return names_mount(argc, syntax) ? argv[optind++] : NULL;
}

static void check_operands(int argc, char **argv, const Syntax *syntax)
{
    int first = optind;
    if (names_mount(argc, syntax) && !*argv[first++])
        exit(cli_usage_error(argv[0], "MOUNT is empty."));
    size_t given = (size_t)(argc - first);
    if (given < syntax->required)
        exit(cli_usage_error(argv[0], "%s needs %s.", argv[0], syntax->operands[given]));

    for (size_t i = 0; i < given; i++) {
        const char *operand = argv[first + (int)i];
        if (i == COUNT_OF(syntax->operands) || !syntax->operands[i])
            exit(cli_usage_error(argv[0], "'%s' is one argument too many for %s.", operand,
                                 argv[0]));
        if (!*operand)
            exit(cli_usage_error(argv[0], "%s is empty.", syntax->operands[i]));
    }
}

static int refuse_option(char **argv, int code)
{
    const char *word = argv[optind - 1];
    if (code == ':')
        return cli_usage_error(argv[0], "%s needs a value.", word);
    if (optopt && strncmp(word, "--", 2) != 0)
        return cli_usage_error(argv[0], "%s has no option -%c.", argv[0], optopt);
    if (optopt && strchr(word, '='))
        return cli_usage_error(argv[0], "%.*s takes no value.", (int)strcspn(word, "="), word);
    return cli_usage_error(argv[0], "%s has no option %s.", argv[0], word);
}

int cli_next_option(int argc, char **argv, const Syntax *syntax)
{
    struct option options[32] = {{"help", no_argument, NULL, HELP_OPTION}};
    for (size_t i = 0; syntax->options && syntax->options[i].name && i + 2 < COUNT_OF(options); i++)
        options[i + 1] = syntax->options[i];

    int index = -1;
    int code = getopt_long(argc, argv, ":h", options, &index);
    if (code == HELP_OPTION || (code == 'h' && index < 0)) {
        fputs(syntax->help, stdout);
        if (syntax->takes_mount)
            fputs("\nMOUNT is any path in a mount. If you have only one, leave it out.\n", stdout);
        exit(STATUS_DONE);
    }
    if (code == '?' || code == ':')
        exit(refuse_option(argv, code));
    if (code == -1)
        check_operands(argc, argv, syntax);
    else if (options[index].has_arg == required_argument && !*optarg)
        exit(cli_usage_error(argv[0], "--%s needs a value.", options[index].name));
    return code;
}

static int load_if_present(Settings *settings, const char *path, Error *error)
{
    /* An unreadable home, as under `sudo -u` or in a confined service, has no settings for us. */
    return access(path, F_OK) < 0 ? 0 : settings_load(settings, path, error);
}

static int load_default_files(Settings *settings, Error *error)
{
    int r = load_if_present(settings, "/etc/drowse.conf", error);
    if (r < 0)
        return r;

    const char *folder = getenv("XDG_CONFIG_HOME");
    const char *home = getenv("HOME");
    AUTO(memory) char *path = NULL;
    if (folder && folder[0] == '/')
        path = xasprintf("%s/drowse.conf", folder);
    else if (home && home[0] == '/')
        path = xasprintf("%s/.config/drowse.conf", home);
    return path ? load_if_present(settings, path, error) : 0;
}

int cli_read_settings_files(const char *config, struct Writer *given, Settings *settings,
                            Error *error)
{
    settings_default(settings);
    settings->assignments = given;
    int r = config ? settings_load(settings, config, error) : load_default_files(settings, error);
    settings->assignments = NULL;
    return r;
}

int cli_load_settings(const char *command, const char *config, char *const *assignments,
                      size_t count, Settings *settings)
{
    Error error;
    if (cli_read_settings_files(config, NULL, settings, &error) < 0)
        return cli_fail("%s", error.message);

    for (size_t i = 0; i < count; i++)
        if (settings_assign(settings, assignments[i], &error) < 0)
            return cli_usage_error(command, "%s", error.message);

    if (settings_finish(settings, &error) < 0)
        return cli_fail("%s", error.message);
    return STATUS_DONE;
}
