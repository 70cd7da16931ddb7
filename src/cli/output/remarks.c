#include "remarks.h"
#include "figures.h"

#include "drowse/disk.h"

#include <stdlib.h>

static void add(Remarks *remarks, const char *title, const char *text)
{
    if (*text)
        ARRAY_PUSH(remarks->items, remarks->count, (Remark){title, xstrdup(text)});
}

Remarks remarks_of(json_object *status)
{
    Remarks remarks = {0};
    add(&remarks, "PROBLEM", json_text(status, "pending.problem"));
    add(&remarks, "PROBLEM", json_text(status, "flash.problem"));
    add(&remarks, "NOTICE", json_text(status, "notice"));

    uint64_t conflicts = json_count(status, "conflicts");
    if (conflicts > 0) {
        AUTO(memory)
        char *text = xasprintf("%s with outside changes; yours are kept as *.drowse-conflict-*",
                               format_count(conflicts, "conflict").text);
        add(&remarks, "NOTICE", text);
    }
    add(&remarks, "Limit", json_text(status, "disk.write_through"));
    add(&remarks, "Limit",
        json_flag(status, "disk.encrypted_folders") ? ENCRYPTED_FOLDER_NOTE : "");
    return remarks;
}

void remarks_cleanup(Remarks *remarks)
{
    for (size_t i = 0; i < remarks->count; i++)
        free(remarks->items[i].text);
    free(remarks->items);
}
