#include "client.h"
#include "output/page.h"

#include <string.h>
#include <unistd.h>

#define DEFAULT_FILE "drowse-report.html"

static const Syntax syntax = {
    .help = "Usage: drowse report [MOUNT] [--output FILE]\n"
            "\n"
            "Writes one self-contained HTML page of sleep, wake-ups and savings.\n"
            "\n"
            "  --output FILE  the default is standard output, or " DEFAULT_FILE " if that\n"
            "                 is a terminal\n",
    .options = (const struct option[]){{"output", required_argument, NULL, 'o'}, {0}},
    .takes_mount = true,
};

static int write_file(const char *path, json_object *history)
{
    FILE *out = cli_create_private(path);
    if (!out)
        return cli_fail("Cannot create %s: %m. Name another file with --output.", path);
    page_write(out, history);
    bool failed = ferror(out);
    if (fclose(out) != 0 || failed)
        return cli_fail("Cannot write %s: %m.", path);
    cli_note("Wrote %s.", path);
    return STATUS_DONE;
}

int command_report(int argc, char **argv)
{
    const char *output = isatty(STDOUT_FILENO) ? DEFAULT_FILE : "-";
    while (cli_next_option(argc, argv, &syntax) != -1)
        output = optarg;

    AUTO(json) json_object *history = NULL;
    int status = client_fetch_history(cli_take_mount(argc, argv, &syntax), &history);
    if (status != STATUS_DONE)
        return status;
    if (strcmp(output, "-") != 0)
        return write_file(output, history);
    page_write(stdout, history);
    return STATUS_DONE;
}
