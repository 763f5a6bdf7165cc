/* Loaded under the name of NVIDIA's driver, this hands out the functions that Python gives it. */
#include <stdint.h>

void *(*find)(const char *name);

int cuGetProcAddress_v2(const char *name, void **function, int version, uint64_t flags, int *found) {
    *function = find(name);
    if (found) *found = !*function;
    return 0;
}
