/* Not strverscmp(), which reads "09" as a fraction and so puts "010" before "02". */
#include "drowse/natural.h"

#include <stdlib.h>
#include <string.h>

#define DIGITS "0123456789"

static int folded(char c)
{
    return c >= 'A' && c <= 'Z' ? c - 'A' + 'a' : (unsigned char)c;
}

static bool is_digit(char c)
{
    return c >= '0' && c <= '9';
}

static int compare_loosely(const char *a, const char *b)
{
    while (*a || *b) {
        size_t a_length = 1;
        size_t b_length = 1;
        int order = folded(*a) - folded(*b);
        if (is_digit(*a) && is_digit(*b)) {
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

bool natural_is_next(const char *a, const char *b)
{
    while (*a && (folded(*a) == folded(*b) || (is_digit(*a) && is_digit(*b)))) {
        size_t a_length = strspn(a, DIGITS);
        size_t b_length = strspn(b, DIGITS);
        unsigned long long first = a_length ? strtoull(a, NULL, 10) : 0;
        unsigned long long second = a_length ? strtoull(b, NULL, 10) : 0;
        if (first != second)
            return first < second && second - first == 1;
        a += a_length ? a_length : 1;
        b += b_length ? b_length : 1;
    }
    return false;
}

const char *name_extension(const char *name)
{
    const char *dot = strrchr(name, '.');
    return dot && dot != name ? dot + 1 : "";
}
