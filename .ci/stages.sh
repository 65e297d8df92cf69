# The stages of .ci/run. Each runs in a subshell that starts in the checkout.

warnings="-Wall -Wextra -Wshadow -Wconversion -Wno-sign-conversion -Wstrict-prototypes -Werror"
core_tests=(
    "$root"/tests/compile/test_{contraction,core,implicit,machine_opcodes,schemes,strips}.py
    "$root"/tests/solver/test_{adaptive,delays,failures,gradients,interventions,repeated_events}.py
    "$root"/tests/solver/test_{solve,stiff,triggers}.py
    "$root"/tests/sweep/test_sweep.py
)
matrix_tests=("$root"/tests/*/test_{equilibria,matrix,r0}.py)
pytest=(-m pytest -q -p no:cacheprovider)

prepare() { make --silent .venv/core .venv/with-test; }
requirements() { python3 "$root/.ci/requirements.py" "$@"; }

# Packages for the platform that the arguments name.
install_for() {
    "$python" -m pip install --quiet --no-warn-conflicts --target "$scratch/packages" \
        --python-version 3.11 --only-binary :all: "$@"
}

# new_environment PYTHON FOLDER PIP_ARGUMENTS...
new_environment() {
    "$1" -m venv --without-pip "$2"
    add_to_environment "${@:2}"
}
add_to_environment() { "$python" -m pip --python "$1/bin/python" install --quiet --no-compile "${@:2}"; }

# conda_python PLATFORM FOLDER OPTIONS...
conda_python() {
    micromamba create --quiet --yes --platform "$1" --prefix "$2" -c conda-forge "${@:3}" python=3.11
}

# The development environment then imports the nsfd of this folder, and not the checkout's.
use_copy_here() {
    export PYTHONPATH=$PWD
    "$python" -c 'import os, importlib.util as u; assert os.getcwd() in u.find_spec("nsfd").origin'
}

# With no compiler on the path.
check_installed() { env -i "$1/bin/python" "$root/.ci/installed.py" "${@:2}"; }

find_wheel() {
    compgen -G 'dist/nsfd-*.whl' >/dev/null || stage_wheel
    wheel=$(echo "$root"/dist/nsfd-*-cp311-abi3-manylinux*.whl)
    prepare
}

stage_tests() { make test; }
stage_lint() { make lint; }
stage_notebooks() { make notebooks; }
stage_docs() { make docs; }

stage_slow() {
    prepare
    "$python" "${pytest[@]}" -m slow
}

# Of the fits' intervals, on simulated data.
stage_coverage() {
    prepare
    "$python" tests/fitting/interval_coverage.py
}

# The core's tests on the other instruction sets, and with every run compiled to machine code.
stage_backends() {
    prepare
    for set in $("$python" -c 'from nsfd import _core; print(*_core.INSTRUCTION_SETS[:-1])'); do
        NSFD_SIMD=$set "$python" "${pytest[@]}" "${core_tests[@]}"
    done
    NSFD_BACKEND=machine "$python" "${pytest[@]}" \
        tests/solver/test_{adaptive,delays,failures,interventions,triggers}.py
}

# CPPFLAGS adds to Python's flags, where CFLAGS would replace them.
stage_wheel() {
    CPPFLAGS=$warnings make wheel
    ls dist/nsfd-*-cp311-abi3-manylinux_2_27_x86_64.whl
    .venv/bin/cibuildwheel --platform linux --archs x86_64,aarch64 --print-build-identifiers
    .venv/bin/cibuildwheel --platform macos --archs x86_64,arm64 --print-build-identifiers
    .venv/bin/cibuildwheel --platform windows --print-build-identifiers
}

# One interpreter for each minor version from 3.11, of pyenv's and those on the path.
supported_pythons() {
    local candidate
    for candidate in "${PYENV_ROOT:-$HOME/.pyenv}"/versions/*/bin/python3 \
        $(compgen -c python3 | grep -Ex 'python3(\.[0-9]+)?'); do
        "$candidate" -c 'import sys, sysconfig
if sys.version_info >= (3, 11) and not sysconfig.get_config_var("Py_GIL_DISABLED"):
    print(sys.version_info.minor, sys.executable)' 2>/dev/null || true
    done | sort --numeric-sort --unique | cut -d ' ' -f 2-
}

# The wheel, outside the checkout.
stage_pythons() {
    find_wheel
    mapfile -t interpreters < <(supported_pythons)
    [ ${#interpreters[@]} != 0 ]
    cd "$scratch"
    for interpreter in "${interpreters[@]}"; do
        "$interpreter" --version
        new_environment "$interpreter" clean "$wheel"
        check_installed clean
        add_to_environment clean "$wheel[plot,data,sbml]" pytest hypothesis SALib
        clean/bin/python "${pytest[@]}" -m 'not slow' "${matrix_tests[@]}" \
            "$root"/tests/*/test_{core,failures,fit,machine_opcodes,model,solve,sweep,threads}.py
        rm -rf clean
    done
}

# The wheel, with each dependency and each extra for users at its lower bound. The tests that are
# left out are those of the core and of the language, which use little but NumPy.
stage_lowest() {
    find_wheel
    cd "$scratch"
    requirements --lowest run plot data sbml dask >lowest.txt
    new_environment "$(supported_pythons | sed -n 1p)" lowest "$wheel" -r lowest.txt \
        pytest hypothesis SALib 'pyparsing<3.3' # later ones warn of that Matplotlib's calls
    add_to_environment lowest --no-deps libroadrunner # the tests' peer, which asks for a later NumPy
    check_installed lowest
    lowest/bin/python "${pytest[@]}" -m 'not slow' \
        "$root"/tests/{analysis,api,base,display,drawing,expressions,fitting,sbml,sweep} \
        "$root"/tests/compile/test_machine_*.py "$root"/tests/solver/test_solve.py
}

# One build tries three things: Clang, the system's LAPACKE, and a git URL (so the last commit).
# Clang takes the test of a double for zero as a conversion; GCC's builds catch the real ones.
stage_clang() {
    prepare
    cd "$scratch"
    CC=clang CPPFLAGS="$warnings -Wno-float-conversion" NSFD_SYSTEM_LAPACKE=1 \
        new_environment "$python" clang "git+file://$root"
    check_installed clang --system-lapacke
    mv clang/lib/*/site-packages/nsfd .
    grep -qa 'clang version' nsfd/_core.abi3.so
    ldd nsfd/_core.abi3.so | grep liblapacke
    use_copy_here
    "$python" "${pytest[@]}" -m 'not slow' "${core_tests[@]}" "${matrix_tests[@]}"
}

# An aarch64 Python under qemu runs setup.py, which calls the cross compiler, and then the tests.
stage_aarch64() {
    prepare
    conda_python linux-aarch64 "$scratch/python"
    # pip reads markers for this machine, but the dependencies are the same on both.
    install_for --platform manylinux_2_28_aarch64 --platform manylinux2014_aarch64 \
        -r <(requirements build run) pytest hypothesis
    "$python" -m compileall -q -x /tests/ "$scratch/python/lib/python3.11" # slow under emulation
    emulated=(qemu-aarch64 -L /usr/aarch64-linux-gnu "$scratch/python/bin/python3.11")
    export PYTHONPATH=$scratch/built:$scratch/packages
    CC=aarch64-linux-gnu-gcc LDSHARED="aarch64-linux-gnu-gcc -shared" CFLAGS="$warnings" \
        "${emulated[@]}" setup.py --quiet build --build-base "$scratch/build" --build-lib "$scratch/built"
    cd "$scratch"
    "${emulated[@]}" "${pytest[@]}" -m 'not slow' -k 'not fuzz' \
        "$root"/tests/*/test_{core,machine_opcodes,matrix,solve,strips}.py
}

# setup.py compiles and links the whole extension with MinGW-w64, against Windows' own Python,
# NumPy and OpenBLAS. Nothing is run.
stage_windows() {
    prepare
    conda_python win-64 "$scratch/python" --no-deps
    install_for --no-compile --platform win_amd64 -r <(requirements build)
    mv "$scratch/packages/numpy/_core/include" "$scratch/numpy"
    rm -r "$scratch"/packages/numpy* # it cannot be imported here
    mingw=x86_64-w64-mingw32
    warnings+=" -Wno-float-conversion" # MinGW's isfinite has a branch for floats
    CC="$mingw-gcc $warnings -I $scratch/python/include -isystem $scratch/numpy" \
        PYTHONPATH=$scratch/packages "$python" setup.py --quiet build_ext --compiler mingw32 \
        --library-dirs "$scratch/python/libs" --build-temp "$scratch/build" --build-lib "$scratch/built"
    cd "$scratch/built/nsfd"
    ls _libs/scipy_openblas.dll _libs/LICENSE.txt
    $mingw-objdump -p _core.* | sed -n 's/.*DLL Name: //p' | LC_ALL=C sort |
        diff - <(printf '%s\n' KERNEL32.dll msvcrt.dll python3.dll scipy_openblas.dll ucrtbase.dll)
    $mingw-objdump -d _core.* >code.s
    grep -q 'vmovupd.*%ymm' code.s
    if grep -E 'vmov(ap[sd]|dqa).*(%[yz]mm.*\(|\(.*%[yz]mm)' code.s; then
        echo "These moves need an alignment that the stack of Windows lacks." >&2
        exit 1
    fi
}

# AddressSanitizer and UBSan: the core's tests, each allocation failed in turn, and the fuzzer.
stage_sanitizers() {
    prepare
    sanitize="-fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all"
    gcc -c -fPIC tests/failing_allocator.c -o "$scratch/failing_allocator.o"
    failing="$scratch/failing_allocator.o -Wl,--wrap=calloc,--wrap=realloc,--wrap=free"
    CFLAGS="$sanitize -fno-wrapv -g1" LDFLAGS="$sanitize $failing" "$python" setup.py --quiet build \
        --build-base "$scratch/build" --build-lib "$scratch/sanitized"
    cd "$scratch/sanitized"
    nm -D nsfd/_core.*.so | grep live_blocks
    use_copy_here
    # CPython keeps memory at exit, so leaks are left to the test that counts allocations. libstdc++
    # is preloaded because ASan must find its exception hook before Matplotlib throws.
    export ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1 PYTHONMALLOC=malloc
    sanitized=(env LD_PRELOAD="$(gcc -print-file-name=libasan.so) libstdc++.so.6" "$python")
    "${sanitized[@]}" "${pytest[@]}" --capture=sys "${core_tests[@]}" "${matrix_tests[@]}" \
        "$root"/tests/*/test_{allocations,derivatives,model,threads,troughs}.py
    "${sanitized[@]}" "$root/tests/fuzz.py" 30
}
