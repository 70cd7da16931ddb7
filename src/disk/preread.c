#include "drowse/preread.h"

#include "internal.h"

#include <dirent.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* On ext4, larger batches save no more seeks. */
#define BATCH_FOLDERS 1024
/* Inodes with neighbouring numbers share a block, so looking at one of these many reads all. */
#define INODES_TOGETHER 8
/* Each call resolves a whole path, which in a very deep tree would cost more than it saves. */
#define MAX_PATH_BYTES 1024

typedef struct Place {
    uint64_t ino;
    char *path;
    bool is_folder;
} Place;

typedef struct Places {
    Place *items;
    size_t count;
} Places;

/* Each list is taken from its end, and sorted so that the lowest inode number is there. */
struct Preread {
    Places waiting; /* folders for later batches; the newest go first, which keeps the list short */
    Map waiting_inos;
    Places to_list;
    Places to_inspect;
    Map groups; /* of INODES_TOGETHER numbers, for which `to_inspect` has a place */
};

static void places_add(Places *places, Place place)
{
    ARRAY_PUSH(places->items, places->count, place);
}

static Place places_take(Places *places)
{
    assert(places->count > 0);
    return places->items[--places->count];
}

static void places_cleanup(Places *places)
{
    while (places->count > 0)
        free(places_take(places).path);
    free(places->items);
}

static int by_falling_inode(const void *a, const void *b)
{
    return COMPARE(((const Place *)b)->ino, ((const Place *)a)->ino);
}

static void places_sort(Places *places)
{
    array_sort(places->items, places->count, sizeof(Place), by_falling_inode);
}

Preread *preread_new(void)
{
    Preread *preread = xmalloc(sizeof(*preread));
    *preread = (Preread){.waiting_inos = MAP_OF(bool), .groups = MAP_OF(bool)};
    places_add(&preread->to_list, (Place){.path = xstrdup("."), .is_folder = true});
    return preread;
}

void preread_free(Preread *preread)
{
    if (!preread)
        return;
    places_cleanup(&preread->waiting);
    places_cleanup(&preread->to_list);
    places_cleanup(&preread->to_inspect);
    map_cleanup(&preread->waiting_inos);
    map_cleanup(&preread->groups);
    free(preread);
}

static void begin_batch(Preread *preread)
{
    while (preread->waiting.count > 0 && preread->to_list.count < BATCH_FOLDERS) {
        Place folder = places_take(&preread->waiting);
        map_remove(&preread->waiting_inos, folder.ino);
        places_add(&preread->to_list, folder);
    }
    places_sort(&preread->to_list);
}

static void note_entry(Preread *preread, const char *folder, const struct dirent *entry)
{
    if (!name_is_valid(entry->d_name) || strlen(folder) + strlen(entry->d_name) > MAX_PATH_BYTES)
        return;
    bool may_be_folder = entry->d_type == DT_DIR || entry->d_type == DT_UNKNOWN;
    bool *has_place = map_put(&preread->groups, entry->d_ino / INODES_TOGETHER);
    if (may_be_folder || !*has_place)
        places_add(&preread->to_inspect,
                   (Place){entry->d_ino, xasprintf("%s/%s", folder, entry->d_name), may_be_folder});
    *has_place = true;
}

static size_t list(const DiskPass *pass, Preread *preread, const char *path)
{
    AUTO(fd) int fd = open_beneath(pass->disk->root_fd, path, O_RDONLY | O_DIRECTORY);
    DIR *stream = fd < 0 ? NULL : fdopendir(fd);
    if (!stream)
        return 0;
    fd_take(&fd);
    size_t count = 0;
    for (const struct dirent *entry; (entry = readdir(stream)); count++)
        note_entry(preread, path, entry);
    closedir(stream);
    return count;
}

/* Opening a path reads its inode. Unlike a stat, it can be kept from entering another mount. */
static void inspect(const DiskPass *pass, Preread *preread, Place place)
{
    AUTO(fd) int fd = open_beneath(pass->disk->root_fd, place.path, O_PATH);
    if (fd >= 0 && place.is_folder) {
        places_add(&preread->waiting, place);
        map_put(&preread->waiting_inos, place.ino);
    } else {
        free(place.path);
    }
}

size_t preread_step(const DiskPass *pass, Preread *preread)
{
    assert(!preread_is_done(preread));
    if (!preread_is_in_batch(preread))
        begin_batch(preread);
    if (preread->to_list.count == 0) {
        inspect(pass, preread, places_take(&preread->to_inspect));
        return 0;
    }

    AUTO(memory) char *path = places_take(&preread->to_list).path;
    size_t count = list(pass, preread, path);
    if (preread->to_list.count == 0) {
        places_sort(&preread->to_inspect);
        map_cleanup(&preread->groups);
    }
    return count;
}

bool preread_is_in_batch(const Preread *preread)
{
    return preread->to_list.count > 0 || preread->to_inspect.count > 0;
}

bool preread_is_waiting(const Preread *preread, uint64_t ino)
{
    return map_get(&preread->waiting_inos, ino) != NULL;
}

bool preread_is_done(const Preread *preread)
{
    return !preread_is_in_batch(preread) && preread->waiting.count == 0;
}
