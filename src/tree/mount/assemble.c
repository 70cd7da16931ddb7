/* Putting the parts together into a tree. */
#include "../route/route.h"
#include "internal.h"

#include <fcntl.h>
#include <stdio.h>

typedef struct Parts {
    Tree tree;
    Shared shared;
    Attachment stick;
    Names names;
    Usage usage;
    Rescan rescan;
    Writeback writeback;
    Route route;
    Cache cache;
    Mount mount;
} Parts;

static int read_root(const DiskPass *pass, Inode *root)
{
    AUTO(fd) int fd = disk_open_path(pass, "", O_PATH | O_DIRECTORY, NULL);
    return fd < 0 ? fd : disk_inspect(pass, fd, "", DETAIL_ALL, root);
}

void name_folder(const Keys *keys, char name[9])
{
    static const char what[] = "folder on the stick";
    snprintf(name, 9, "%08X", (uint32_t)keyed_hash(keys, what, strlen(what)));
}

int tree_new(Disk *disk, pthread_mutex_t *lock, const Settings *settings, Tree **ret)
{
    Parts *parts = xcalloc(1, sizeof(*parts));
    Tree *tree = &parts->tree;
    *tree = (Tree){.lock = lock,
                   .settings = *settings,
                   .keys = secret_alloc(sizeof(Keys)),
                   .disk = disk,
                   .shared = &parts->shared,
                   .stick = &parts->stick,
                   .names = &parts->names,
                   .usage = &parts->usage,
                   .rescan = &parts->rescan,
                   .writeback = &parts->writeback,
                   .route = &parts->route,
                   .cache = &parts->cache,
                   .mount = &parts->mount};
    pthread_cond_init(&tree->changed, NULL);
    pthread_cond_init(&parts->shared.keeper_wake, NULL);
    tree->policy = policy_new(&tree->settings, clock_now_ms());
    keys_derive(tree->keys, disk_facts(disk)->key);
    name_folder(tree->keys, tree->folder_name);
    tree->journal_store = journal_store_new(tree->keys);
    nodes_init(tree, writeback_forget_deleted);

    DiskPass pass = wake_disk(tree, WAKE_COMMAND, "mount");
    DiskState state = UNLOCKED(tree, has_pass(&pass), disk_state(&pass));
    writeback_init(tree, &state);
    Inode root;
    int r = UNLOCKED(tree, has_pass(&pass), read_root(&pass, &root));
    space_refresh(tree, &pass);
    pass_end(tree, &pass);
    if (r < 0) {
        tree_free(tree);
        return r;
    }
    tree->root = node_hold(node_new(tree, &root));
    *ret = tree;
    return 0;
}

void tree_free(Tree *tree)
{
    if (!tree)
        return;
    tree->check = NULL;
    DiskPass pass = wake_disk(tree, WAKE_COMMAND, "unmount");
    writeback_cleanup(tree);
    nodes_cleanup(tree);
    pass_end(tree, &pass);

    rescan_cleanup(tree);
    usage_cleanup(tree);
    cache_take_pins(tree, &(Writer){0});
    policy_free(tree->policy);
    free(own(tree)->stick_note);
    journal_store_free(tree->journal_store);
    secret_free(tree->keys);
    free(tree);
}
