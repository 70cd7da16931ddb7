/* Doubly linked rings. */
#include "names.h"

void link_init(Link *list)
{
    list->previous = list->next = list;
}

void link_append(Link *list, Link *item)
{
    *item = (Link){list->previous, list};
    list->previous->next = item;
    list->previous = item;
}

void link_remove(Link *item)
{
    item->previous->next = item->next;
    item->next->previous = item->previous;
    link_init(item);
}
