/*
 * The claim: a note on the disk that the journal of a certain generation may hold newer changes. It
 * is how a mount after a crash knows which journal to replay, and that a stick is missing.
 */
#include "internal.h"

int claim_set(Tree *tree, const DiskPass *pass, uint64_t generation)
{
    int r = own(tree)->claim == generation
                ? 0
                : UNLOCKED(tree, has_pass(pass), disk_claim(pass, generation));
    if (r == 0)
        own(tree)->claim = generation;
    return r;
}

void claim_resolve(Tree *tree)
{
    own(tree)->claim_unresolved = false;
}

int claim_strand(Tree *tree, const DiskPass *pass)
{
    if (!own(tree)->claim_unresolved)
        return 0;
    int r = UNLOCKED(tree, has_pass(pass), disk_strand_claim(pass));
    if (r == 0) {
        own(tree)->claim = 0;
        own(tree)->claim_unresolved = false;
    }
    return r;
}
