#include "names.h"

#include <stdlib.h>

typedef struct Whereabouts {
    uint64_t folder;
    size_t index;
} Whereabouts;

void names_init(Names *names)
{
    *names = (Names){MAP_OF(Listing), MAP_OF(Whereabouts)};
}

void names_cleanup(Names *names)
{
    MAP_FOREACH (folder, &names->folders) {
        Listing *listing = folder.value;
        for (size_t i = 0; i < listing->count; i++)
            free((char *)listing->entries[i].name);
        free(listing->entries);
    }
    map_cleanup(&names->folders);
    map_cleanup(&names->files);
}

static void forget(Names *names, uint64_t file)
{
    const Whereabouts *found = map_get(&names->files, file);
    if (!found)
        return;
    Whereabouts where = *found;
    Listing *listing = map_put(&names->folders, where.folder);
    free((char *)listing->entries[where.index].name);
    listing->entries[where.index] = listing->entries[--listing->count];
    *(Whereabouts *)map_put(&names->files, listing->entries[where.index].file.id) = where;
    map_remove(&names->files, file);
}

void names_take(Names *names, const Event *event)
{
    const PolicyFile *file = &event->file;
    if (event->kind == EVENT_FILE || event->kind == EVENT_REMOVE)
        forget(names, file->id);

    if (event->kind == EVENT_FILE) {
        Listing *listing = map_put(&names->folders, file->folder);
        *(Whereabouts *)map_put(&names->files, file->id) =
            (Whereabouts){file->folder, listing->count};
        ARRAY_PUSH(listing->entries, listing->count, (PolicyEntry){*file, xstrdup(event->name)});
    } else if (event->kind == EVENT_WRITE) {
        const Whereabouts *where = map_get(&names->files, file->id);
        Listing *listing = where ? map_get(&names->folders, where->folder) : NULL;
        if (listing)
            listing->entries[where->index].file.size =
                MAX(file->size, event->offset + event->length);
    }
}

Listing names_list(const Names *names, uint64_t folder)
{
    const Listing *listing = map_get(&names->folders, folder);
    return listing ? *listing : (Listing){0};
}
