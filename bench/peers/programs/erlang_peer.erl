%% The workloads on Erlang, with bare processes, and gen_server for asks.
%%
%% "Cores" are schedulers. Left free, the VM decides where a process runs, and may keep two that
%% talk on one scheduler. Pinned, each process is bound where Troupe puts its actor, by an option
%% of spawn_opt that is not documented. Floors are held against the faster of the two.
%%
%% Reads "PROGRAM COUNT BURST" lines, and answers each with "SECONDS RESULT [BYTES]".

-module(erlang_peer).
-behaviour(gen_server).
-export([main/1, init/1, handle_call/3, handle_cast/2]).
-import(erlang_drive, [cores/0, place/1, spread/1, timed/2]).

-define(SENDERS, 100).
-define(RECEIVERS, 10).
-define(CROWD, 1000).

-record(order, {id, user, side, price, quantity}).

main([Placement]) ->
    persistent_term:put(placement, Placement),
    io:format("ready~n"),
    serve().

serve() ->
    case io:fread("", "~s ~d ~d") of
        {ok, [Program, Count, Burst]} ->
            Figures = dispatch([list_to_atom(W) || W <- string:split(Program, "-")], Count, Burst),
            io:format("~s~n", [lists:join(" ", [io_lib:write(F) || F <- Figures])]),
            serve();
        eof ->
            halt()
    end.

dispatch([ordinary, Program], Count, Burst) -> erlang_ordinary:run(Program, Count, Burst);
dispatch([savina, Program], Count, _) -> erlang_savina:run(Program, Count);
dispatch([Program], Count, Burst) -> run(Program, Count, Burst).

run(stream, Count, Burst) -> stream(1, [cores()], Count, Burst, fun pair/1);
run(fanIn, Count, Burst) -> stream(?SENDERS, [cores()], Count, Burst, fun pair/1);
run(fanOut, Count, Burst) ->
    stream(1, lists:duplicate(?RECEIVERS, cores()), Count, Burst, fun pair/1);
run(broadcast, Count, Burst) -> stream(1, spread(?CROWD), Count, Burst, fun pair/1);
run(records, Count, Burst) ->
    Users = list_to_tuple([<<"user-", (integer_to_binary(N))/binary>>
                           || N <- lists:seq(1000, 1999)]),
    stream(1, [cores()], Count, Burst, fun(I) ->
        #order{id = I, user = element(I rem 1000 + 1, Users),
               side = element(I rem 2 + 1, {<<"buy">>, <<"sell">>}), price = I + 0.5, quantity = 2}
    end);
run(bytes, Count, Burst) ->
    Ones = binary:copy(<<1>>, 65535),
    stream(1, [cores()], Count, Burst, fun(I) -> <<(I rem 8), Ones/binary>> end);
run(pingPong, Count, _) -> ring(2, Count);
run(ring, Count, _) -> ring(?CROWD, Count);
run(ask, Count, 1) ->
    erlang_drive:with_server(?MODULE, fun(Adder) -> call_each(Adder, Count, 0) end);
run(ask, Count, InFlight) ->
    erlang_drive:ask(?MODULE, InFlight, Count, fun pair/1, fun(N) -> N end);
run(spawn, Count, _) ->
    Running = erlang:system_info(process_count),
    Before = erlang:memory(total),
    [Seconds, _] = timed(spread(cores()), fun() -> spawn_idle(Count div cores()) end),
    [Seconds, erlang:system_info(process_count) - Running, erlang:memory(total) - Before].

pair(I) -> {add, I, 1}.

stream(Senders, SinkCores, Count, Burst, Make) ->
    erlang_drive:stream(Senders, SinkCores, Count, Burst, Make, fun() -> sink(0) end).

sink(Sum) ->
    receive
        {add, A, B} -> sink(Sum + A + B);
        #order{id = Id, user = User, side = Side, price = Price, quantity = Quantity} ->
            sink(Sum + Id + byte_size(User) + byte_size(Side) + trunc(Price * Quantity));
        <<First, _/binary>> = Block -> sink(Sum + First + binary:last(Block) + byte_size(Block));
        {mark, From} -> From ! marked, sink(Sum);
        {total, From} -> From ! {total, Sum}
    end.

ring(Size, Count) ->
    Judge = self(),
    Stations = [spawn_opt(fun() -> receive {next, Next} -> station(N, Next, Judge) end end,
                          place(Core))
                || {N, Core} <- lists:zip(lists:seq(0, Size - 1), spread(Size))],
    [A ! {next, B} || {A, B} <- lists:zip(Stations, tl(Stations) ++ [hd(Stations)])],
    {Micros, Sum} = timer:tc(fun() ->
        hd(Stations) ! {pass, Count, 0},
        receive {total, Total} -> Total end
    end),
    [exit(Station, kill) || Station <- Stations],
    [Micros / 1.0e6, Sum].

station(Number, Next, Judge) ->
    receive
        {pass, 1, Sum} -> Judge ! {total, Sum + Number};
        {pass, Left, Sum} -> Next ! {pass, Left - 1, Sum + Number}, station(Number, Next, Judge)
    end.

call_each(_, 0, Sum) -> Sum;
call_each(Adder, Left, Sum) ->
    call_each(Adder, Left - 1, Sum + gen_server:call(Adder, {add, Left - 1, 1})).

spawn_idle(0) -> 0;
spawn_idle(Left) -> spawn(fun() -> receive stop -> ok end end), spawn_idle(Left - 1).

init([]) -> {ok, none}.
handle_call({add, A, B}, _, State) -> {reply, A + B, State}.
handle_cast(_, State) -> {noreply, State}.
