#include "note.h"

#include <inttypes.h>
#include <libmount.h>
#include <stdlib.h>
#include <string.h>

#define NEWEST_VERSION 2
#define DROPS_OUT "drops-out"

static void add_word(char **line, const char *word)
{
    AUTO(memory) char *escaped = *word ? mnt_mangle(word) : NULL;
    char *longer = xasprintf("%s %s", *line, escaped ? escaped : "-");
    free(*line);
    *line = longer;
}

char *note_format(const Note *note)
{
    AUTO(memory) char *sectors = xasprintf("%" PRIu64, note->identity.sectors);
    const char *words[] = {note->identity.uuid, note->identity.type, sectors,
                           note->folder,        note->path,          note->mountpoint};
    char *line = xstrdup(note->drops_out ? "2" : "1");
    for (size_t i = 0; i < COUNT_OF(words); i++)
        add_word(&line, words[i]);
    if (note->drops_out)
        add_word(&line, DROPS_OUT);
    return line;
}

static bool take_word(char **rest, char *word, size_t size)
{
    const char *escaped = strsep(rest, " ");
    if (!escaped || !*escaped)
        return false;
    AUTO(memory) char *text = strcmp(escaped, "-") == 0 ? xstrdup("") : mnt_unmangle(escaped);
    if (!text || strlen(text) >= size)
        return false;
    memcpy(word, text, strlen(text) + 1);
    return true;
}

static bool take_path(char **rest, char *path)
{
    return take_word(rest, path, PATH_MAX) && (path[0] == '/' || path[0] == '\0');
}

int note_parse(const char *text, Note *note)
{
    Note parsed = {0};
    if (*text) {
        AUTO(memory) char *line = xstrdup(text);
        char *rest = line;
        unsigned long version = strtoul(strsep(&rest, " "), NULL, 10);
        if (version > NEWEST_VERSION)
            return -EPROTONOSUPPORT;

        char sectors[24];
        if (version == 0 || !take_word(&rest, parsed.identity.uuid, sizeof(parsed.identity.uuid)) ||
            !take_word(&rest, parsed.identity.type, sizeof(parsed.identity.type)) ||
            !take_word(&rest, sectors, sizeof(sectors)) || !take_path(&rest, parsed.folder) ||
            !take_path(&rest, parsed.path) || !take_path(&rest, parsed.mountpoint))
            return -EBADMSG;
        parsed.drops_out = version == 2;
        if (parsed.drops_out ? !rest || strcmp(rest, DROPS_OUT) != 0 : rest != NULL)
            return -EBADMSG;
        parsed.identity.sectors = strtoull(sectors, NULL, 10);
    }
    *note = parsed;
    return 0;
}
