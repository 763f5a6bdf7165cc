/* What the C form of a PTX kernel needs: its types, its threads, and a check of every address. */
#include <setjmp.h>
#include <stdint.h>
#include <tgmath.h>

typedef uint8_t u8, b8, pred;
typedef uint16_t u16, b16;
typedef uint32_t u32, b32;
typedef uint64_t u64, b64;
typedef int8_t s8;
typedef int16_t s16;
typedef int32_t s32;
typedef int64_t s64;
typedef __int128 s128;
typedef float f32;
typedef double f64;

typedef union {
    u64 u64; b64 b64; s64 s64; f64 f64;
    u32 u32; b32 b32; s32 s32; f32 f32;
    u16 u16; b16 b16; s16 s16;
    u8 u8; b8 b8; s8 s8; pred pred;
} Register;

typedef union { u64 words[4]; char bytes[32]; } Parameter;

/* An allocation on the card. For each byte, writers holds 1 + the thread that wrote it, or 0. */
typedef struct { u64 address, size; char *content; u32 *writers; } Region;

enum { ILLEGAL_ADDRESS = 700, MISALIGNED_ADDRESS = 716, RACE = 719 };

#define CONSTANT static __attribute__((section("constants"), aligned(16)))
#define MAXIMUM(a, b) ((a) == (b) ? (signbit(a) ? (b) : (a)) : fmax(a, b))

CONSTANT char never_empty;
extern char __start_constants[], __stop_constants[];
static __thread u32 ctaid, tid, thread, carry;
static __thread Region *regions;
static __thread jmp_buf fault;

static u32 carried(u64 sum) {
    carry = sum >> 32 & 1;
    return sum;
}

/* An approximate result has only the upper half of a double's bits. */
static f64 rough(f64 x) {
    Register cut = {.f64 = x};
    cut.u32 = 0;
    return cut.f64;
}

/* Where the host keeps these bytes. No thread may touch a byte that another has written. */
static void *reach(u64 address, u64 size, int is_global, int is_store) {
    if (address % size) longjmp(fault, MISALIGNED_ADDRESS);
    for (Region *region = regions; region->size; region++) {
        u64 offset = address - region->address;
        if (offset >= region->size || offset + size > region->size) continue;
        for (u32 *writer = region->writers + offset; size--; writer++) {
            if (*writer && *writer != thread + 1) longjmp(fault, RACE);
            if (is_store) *writer = thread + 1;
        }
        return region->content + offset;
    }
    char *own = (char *)address, *frame = __builtin_frame_address(0);
    int is_constant = !is_store && own >= __start_constants && own < __stop_constants;
    int is_local = !is_global && own > frame && own < frame + (1 << 22);
    if (!is_constant && !is_local) longjmp(fault, ILLEGAL_ADDRESS);
    return own;
}

static void enter(void **arguments);

int run_grid(u32 blocks, u32 threads, void **arguments, Region *allocated) {
    int status = setjmp(fault);
    if (status) return status;
    regions = allocated;
    for (ctaid = thread = 0; ctaid < blocks; ctaid++)
        for (tid = 0; tid < threads; tid++, thread++) enter(arguments);
    return 0;
}
