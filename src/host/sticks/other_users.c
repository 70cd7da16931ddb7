#include "other_users.h"

#include "place.h"

#include <dirent.h>
#include <fcntl.h>
#include <glob.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

typedef struct Targets {
    const char **paths;
    size_t count;
} Targets;

/* Only the link's text is read. Following it could wake a disk, or lead into our own mount. */
static bool leads_into(const Targets *targets, int folder, const char *link)
{
    char path[PATH_MAX] = "";
    if (readlinkat(folder, link, path, sizeof(path) - 1) < 0 || path[0] != '/')
        return false;
    for (size_t i = 0; i < targets->count; i++)
        if (path_below(path, targets->paths[i]))
            return true;
    return false;
}

static bool process_uses(const char *process, const Targets *targets)
{
    char name[32];
    sysfs_read(process, "comm", name, sizeof(name));
    AUTO(memory) char *path = xasprintf("%s/fd", process);
    DIR *files = strcmp(name, "drowse") == 0 ? NULL : opendir(path);
    if (!files)
        return false;
    bool uses = leads_into(targets, dirfd(files), "../exe");
    for (const struct dirent *entry; !uses && (entry = readdir(files));)
        uses = leads_into(targets, dirfd(files), entry->d_name);
    closedir(files);
    return uses;
}

static bool any_process_uses(const Targets *targets)
{
    glob_t processes;
    size_t count = glob("/proc/[0-9]*", GLOB_NOSORT, NULL, &processes) ? 0 : processes.gl_pathc;
    bool any = false;
    for (size_t i = 0; i < count && !any; i++)
        any = process_uses(processes.gl_pathv[i], targets);
    globfree(&processes);
    return any;
}

bool other_users_exist(const Drives *drives)
{
    AUTO(mounts) Mounts mounts = {0};
    mounts_read(&mounts);
    AUTO(memory) char *swap = mounts_find_swap(&mounts, drives);

    Targets targets = {0};
    for (size_t at = 0; at < mounts.count; at++) {
        const Mount *mount = &mounts.items[at];
        dev_t device = place_is_private(mount) ? 0 : mount_block_device(mount);
        if (device != 0 && drives_carry(drives, device))
            ARRAY_PUSH(targets.paths, targets.count, mount->target);
    }
    bool exist = swap || (targets.count > 0 && any_process_uses(&targets));
    free(targets.paths);
    return exist;
}
