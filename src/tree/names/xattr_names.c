/* Which names an extended attribute can have. */
#include "names.h"

#include <linux/xattr.h>

bool xattr_is_acl(const char *name)
{
    return strcmp(name, XATTR_ACL) == 0 || strcmp(name, XATTR_DEFAULT_ACL) == 0;
}

int xattr_check_name(const char *name)
{
    static const char *const prefixes[] = {XATTR_USER_PREFIX, XATTR_TRUSTED_PREFIX,
                                           XATTR_SECURITY_PREFIX};
    for (size_t i = 0; i < COUNT_OF(prefixes); i++)
        if (strncmp(name, prefixes[i], strlen(prefixes[i])) == 0)
            return name[strlen(prefixes[i])] ? 0 : -EINVAL;
    return xattr_is_acl(name) ? 0 : -ENOTSUP;
}
