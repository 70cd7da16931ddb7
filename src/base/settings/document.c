/*
 * A build tool: writes conf/drowse.conf and man/drowse.conf.5.scd from the table of settings, or
 * checks that they are what it would write.
 */
#include "table.h"

#include <stdlib.h>
#include <string.h>

#define COLUMNS 80

static const char syntax[] =
    "Each setting can also be given as --set SECTION.KEY=VALUE. Sizes take K, M, G or T, which "
    "count in 1024s. Durations take ms, s, min, h or d; a bare number is seconds. A # or ; starts "
    "a comment, except within disk.command.";

/* `escaped` are the characters that need a backslash before them. */
static void wrap(FILE *out, const char *prefix, const char *text, const char *escaped)
{
    for (size_t column = 0; *text;) {
        size_t length = strcspn(text, " ");
        if (column > 0 && column + length + 1 > COLUMNS) {
            fputc('\n', out);
            column = 0;
        }
        column += (size_t)fprintf(out, "%s", column ? " " : prefix) + length;
        for (; length > 0; length--, text++)
            fprintf(out, "%s%c", strchr(escaped, *text) ? "\\" : "", *text);
        text += strspn(text, " ");
    }
    fputc('\n', out);
}

/* The length of the row's section name if it is the first of its section, else 0. */
static int opens_section(size_t row)
{
    const char *name = setting_table[row].name;
    size_t length = strcspn(name, ".");
    return row == 0 || strncmp(name, setting_table[row - 1].name, length + 1) != 0 ? (int)length
                                                                                   : 0;
}

static void write_example(FILE *out)
{
    fputs("# Settings for drowse, all at their defaults. See drowse.conf(5).\n#\n", out);
    wrap(out, "# ", syntax, "");
    for (size_t i = 0; i < setting_count; i++) {
        const Setting *setting = &setting_table[i];
        if (opens_section(i))
            fprintf(out, "\n[%.*s]\n", opens_section(i), setting->name);
        AUTO(memory)
        char *text = xasprintf("%s Takes %s.", setting->help, setting_allowed(setting).text);
        fputc('\n', out);
        wrap(out, "# ", text, "");
        const char *value = setting->fallback ? setting->fallback : "";
        fprintf(out, "#%s =%s%s\n", strchr(setting->name, '.') + 1, *value ? " " : "", value);
    }
}

static void write_manual_tables(FILE *out)
{
    fputs("\n# PRESETS\n\nWhat each preset changes:\n", out);
    for (size_t i = PRESET_DROWSE + 1; i < PRESET_COUNT; i++) {
        fprintf(out, "\n*%s*\n", preset_table[i].name);
        wrap(out, "\t", preset_table[i].assignments, "_");
    }
    fputs("\n# PROFILES\n\nIdle and standby draw are published figures. Where a source gives no "
          "spin-up\nenergy or speed, they are assumed.\n",
          out);
    for (size_t i = 0; i < PROFILE_COUNT; i++) {
        const DiskProfile *disk = &disk_profiles[i];
        fprintf(out, "\n*%s*\n\t%s.\n\tIdle %g W, standby %g W, %g J a cycle, break-even %.1f s.\n",
                disk->name, disk->description, disk->idle_watts, disk->standby_watts,
                profile_cycle_joules(disk), (double)profile_break_even_ms(disk) / 1000);
    }
}

static void write_manual(FILE *out)
{
    fputs("drowse.conf(5)\n\n; Written by `ninja settings-docs` from src/base/settings/table.c.\n\n"
          "# NAME\n\ndrowse.conf - settings for drowse\n\n# DESCRIPTION\n\n"
          "An INI file: _key_ = _value_ lines under [_section_] headings. *drowse*(1) says\n"
          "where it is looked for. No setting is required.\n\n",
          out);
    wrap(out, "", syntax, "#_");
    fputs("\n# SETTINGS\n", out);
    for (size_t i = 0; i < setting_count; i++) {
        const Setting *setting = &setting_table[i];
        const char *value = setting->fallback ? setting->fallback : "from disk.profile";
        if (opens_section(i))
            fprintf(out, "\n## [%.*s]\n", opens_section(i), setting->name);
        AUTO(memory) char *title = xasprintf("*%s*", strchr(setting->name, '.') + 1);
        AUTO(memory)
        char *text = xasprintf("%s Takes %s. Default: %s.", setting->help,
                               setting_allowed(setting).text, *value ? value : "none");
        fputc('\n', out);
        wrap(out, "", title, "_");
        wrap(out, "\t", text, "_");
    }
    write_manual_tables(out);
    fputs("\n# SEE ALSO\n\n*drowse*(1)\n", out);
}

static bool produce(void (*write_text)(FILE *), const char *path, bool check)
{
    AUTO(memory) char *text = NULL;
    size_t size = 0;
    FILE *memory = open_memstream(&text, &size);
    if (!memory)
        return false;
    write_text(memory);
    fclose(memory);

    FILE *file = fopen(path, check ? "re" : "we");
    if (!file) {
        perror(path);
        return false;
    }
    AUTO(memory) char *found = xmalloc(size + 1);
    bool good = check ? fread(found, 1, size + 1, file) == size && memcmp(found, text, size) == 0
                      : fwrite(text, 1, size, file) == size;
    good &= fclose(file) == 0;
    if (!good)
        fprintf(stderr, "%s does not match the table. Run `ninja settings-docs`.\n", path);
    return good;
}

int main(int argc, char **argv)
{
    if (argc != 4) {
        fputs("usage: document-settings write|check EXAMPLE MANUAL\n", stderr);
        return 2;
    }
    bool check = strcmp(argv[1], "write") != 0;
    return !(produce(write_example, argv[2], check) && produce(write_manual, argv[3], check));
}
