/* Not strverscmp(), which reads "09" as a fraction and so puts "010" before "02". */
#include "drowse/natural.h"

#include <string.h>

#define DIGITS "0123456789"

static int folded(char c)
{
    return c >= 'A' && c <= 'Z' ? c - 'A' + 'a' : (unsigned char)c;
}

static int compare_loosely(const char *a, const char *b)
{
    while (*a || *b) {
        size_t a_length = 1;
        size_t b_length = 1;
        int order = folded(*a) - folded(*b);
        if (*a >= '0' && *a <= '9' && *b >= '0' && *b <= '9') {
            a += strspn(a, "0");
            b += strspn(b, "0");
            a_length = strspn(a, DIGITS);
            b_length = strspn(b, DIGITS);
            order = a_length == b_length ? memcmp(a, b, a_length) : a_length < b_length ? -1 : 1;
        }
        if (order != 0)
            return order;
        a += a_length;
        b += b_length;
    }
    return 0;
}

int natural_compare(const char *a, const char *b)
{
    int order = compare_loosely(a, b);
    return order != 0 ? order : strcmp(a, b);
}

const char *name_extension(const char *name)
{
    const char *dot = strrchr(name, '.');
    return dot && dot != name ? dot + 1 : "";
}
