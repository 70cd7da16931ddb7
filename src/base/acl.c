/*
 * ACLs in the form that the kernel passes as xattrs: a 4-byte version, then 8-byte entries of tag,
 * permissions and id. libacl cannot work on that form without a file.
 */
#include "drowse/inode.h"

#include <linux/posix_acl.h>

#define HEADER_BYTES 4
#define ENTRY_BYTES 8
#define PERMISSIONS_AT 2

/* The permissions of the three entries that mirror the mode. */
typedef struct Mirror {
    uint8_t *bits[3]; /* others, group or mask, owner */
    bool extended;    /* the ACL says more than a mode can */
} Mirror;

static bool find_mirror(Inode *inode, Mirror *mirror)
{
    Xattr acl;
    if (!inode->xattrs || !xattrs_find(inode->xattrs, XATTR_ACL, &acl))
        return false;

    *mirror = (Mirror){0};
    uint8_t *value = inode->xattrs->data + (acl.value - inode->xattrs->data);
    for (size_t at = HEADER_BYTES; at + ENTRY_BYTES <= acl.size; at += ENTRY_BYTES) {
        uint8_t tag = value[at];
        uint8_t *bits = value + at + PERMISSIONS_AT;
        if (tag == ACL_OTHER)
            mirror->bits[0] = bits;
        else if (tag == ACL_GROUP_OBJ || tag == ACL_MASK) /* a mask comes later, and wins */
            mirror->bits[1] = bits;
        else if (tag == ACL_USER_OBJ)
            mirror->bits[2] = bits;
        mirror->extended |= tag == ACL_USER || tag == ACL_GROUP || tag == ACL_MASK;
    }
    return mirror->bits[0] && mirror->bits[1] && mirror->bits[2];
}

void acl_follow_mode(Inode *inode)
{
    Mirror mirror;
    if (!find_mirror(inode, &mirror))
        return;
    for (unsigned i = 0; i < 3; i++)
        *mirror.bits[i] = inode->attr.mode >> (3 * i) & 7;
}

void acl_set_mode(Inode *inode)
{
    Mirror mirror;
    if (!find_mirror(inode, &mirror))
        return;
    inode->attr.mode &= ~0777U;
    for (unsigned i = 0; i < 3; i++)
        inode->attr.mode |= (*mirror.bits[i] & 7U) << (3 * i);
    if (!mirror.extended)
        xattrs_remove(&inode->xattrs, XATTR_ACL);
}

void acl_inherit(Inode *inode, const Inode *folder)
{
    Xattr handed_down;
    if (S_ISLNK(inode->attr.mode) || !xattrs_find(folder->xattrs, XATTR_DEFAULT_ACL, &handed_down))
        return;
    if (S_ISDIR(inode->attr.mode))
        xattrs_set(&inode->xattrs, XATTR_DEFAULT_ACL, handed_down.value, handed_down.size);

    uint32_t requested = inode->attr.mode;
    xattrs_set(&inode->xattrs, XATTR_ACL, handed_down.value, handed_down.size);
    acl_set_mode(inode);
    inode->attr.mode &= requested;
    acl_follow_mode(inode);
}
