/* When a change costs a file its setuid and setgid bits: the one rule left to us by the kernel. */
#include "internal.h"

bool caller_is_in_group(fuse_req_t request, uint32_t gid)
{
    const struct fuse_ctx *context = fuse_req_ctx(request);
    if (context->uid == 0 || context->gid == gid)
        return true;
    int room = fuse_req_getgroups(request, 0, &(gid_t){0});
    if (room <= 0)
        return false;
    AUTO(memory) gid_t *groups = xcalloc((size_t)room, sizeof(*groups));
    int count = fuse_req_getgroups(request, room, groups);
    for (int i = 0; i < MIN(count, room); i++)
        if (groups[i] == gid)
            return true;
    return false;
}

uint32_t mode_without_privileges(fuse_req_t request, const Attr *attr)
{
    uint32_t mode = attr->mode;
    if (S_ISDIR(mode))
        return mode;
    /* Without the group's execute bit, setgid gives no privilege, and a member may leave it set. */
    if (mode & S_ISGID && (mode & S_IXGRP || !caller_is_in_group(request, attr->gid)))
        mode &= ~(uint32_t)S_ISGID;
    return mode & ~(uint32_t)S_ISUID;
}

bool caller_may_change(fuse_req_t request, Node *node)
{
    uid_t uid = fuse_req_ctx(request)->uid;
    Attr attr = tree_stat(tree_of(request), node).attr;
    if (uid == 0 || uid == attr.uid || attr.mode & S_IWOTH)
        return true;
    /* With an ACL, the group's bits are the most that anyone named in it has. */
    return attr.mode & S_IWGRP && (caller_is_in_group(request, attr.gid) ||
                                   tree_get_xattr(tree_of(request), node, XATTR_ACL, NULL) == 0);
}
