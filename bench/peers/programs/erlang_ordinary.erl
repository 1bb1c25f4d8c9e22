%% Ordinary messages on Erlang. The values are those of ordinary.ts, as records and binaries.
%%
%% Any process may wait, and none has a subclass, so those rows have a plain receiver. Erlang has no
%% `ready()`: its sender is paced by the acknowledged bursts that every stream here has.

-module(erlang_ordinary).
-behaviour(gen_server).
-export([run/3, init/1, handle_call/3, handle_cast/2]).
-import(erlang_drive, [cores/0, timed/2]).

-define(PAGE_ROWS, 20).

-record(purchase, {customer, lines, express}).
-record(customer, {id, name}).
-record(line, {sku, quantity, price}).
-record(member, {name, email, id, score, tags}).
-record(profile, {id, name, balance, active}).

run(numbers, Count, Burst) -> stream(Count, Burst, fun(I) -> {five, I, 1, -2, I + 0.5, 2} end);
run(nested, Count, Burst) ->
    Ids = texts("00000000-0000-4000-8000-00000000~b"),
    Names = texts("name-~b"),
    Skus = texts("sku-~b"),
    stream(Count, Burst, fun(I) -> {purchase, pick(I, Ids), purchase(I, Names, Skus)} end);
run(rows, Count, Burst) ->
    Texts = {texts("name-~b"), texts("user-~b@example.com"), texts("t~b")},
    stream(Count, Burst, fun(I) -> {page, page(I, 0, Texts)} end);
run(async, Count, Burst) -> stream(Count, Burst, fun(I) -> {add, I, 1} end);
run(ready, Count, Burst) -> run(async, Count, Burst);
run(subclass, Count, Burst) -> stream(Count, Burst, fun(I) -> {record, I, I + 0.5} end);
run(ask, Count, InFlight) ->
    erlang_drive:ask(?MODULE, InFlight, Count, fun(I) -> {profile, I} end, fun weigh/1);
run(fibonacci, N, _) -> timed([1], fun() -> await(call(N)) end).

stream(Count, Burst, Make) ->
    erlang_drive:stream(1, [cores()], Count, Burst, Make, fun() -> ledger(0) end).

%% Made at run time, as real data is: a literal would be sent without being copied.
texts(Format) ->
    list_to_tuple([iolist_to_binary(io_lib:format(Format, [N])) || N <- lists:seq(1000, 1999)]).

pick(N, Texts) -> element(N rem 1000 + 1, Texts).

purchase(N, Names, Skus) ->
    #purchase{customer = #customer{id = N, name = pick(N, Names)},
              lines = [#line{sku = pick(N, Skus), quantity = 2, price = 9.5},
                       #line{sku = pick(N + 1, Skus), quantity = 4, price = N + 0.25}],
              express = N rem 2 =:= 0}.

page(_, ?PAGE_ROWS, _) -> [];
page(N, Row, {Names, Emails, Tags} = Texts) ->
    At = N + Row,
    [#member{name = pick(At, Names), email = pick(At, Emails), id = N, score = Row + 0.5,
             tags = tags(At, Row rem 3 + 1, Tags)}
     | page(N, Row + 1, Texts)].

tags(_, 0, _) -> [];
tags(At, Left, Tags) -> [pick(At, Tags) | tags(At + 1, Left - 1, Tags)].

ledger(Sum) ->
    receive
        {add, A, B} -> ledger(Sum + A + B);
        {record, Time, Value} -> ledger(Sum + Time + trunc(2 * Value));
        {five, A, B, C, D, E} -> ledger(Sum + A + B + C + trunc(D * E));
        {purchase, Id, Purchase} -> ledger(Sum + byte_size(Id) + weigh(Purchase));
        {page, Page} -> ledger(weigh_all(Page, Sum));
        {mark, From} -> From ! marked, ledger(Sum);
        {total, From} -> From ! {total, Sum}
    end.

weigh(#purchase{customer = #customer{id = Id, name = Name}, lines = Lines, express = Express}) ->
    weigh_all(Lines, Id + byte_size(Name) + bit(Express));
weigh(#line{sku = Sku, quantity = Quantity, price = Price}) ->
    byte_size(Sku) + trunc(Quantity * Price);
weigh(#member{name = Name, email = Email, id = Id, score = Score, tags = Tags}) ->
    weigh_all(Tags, byte_size(Name) + byte_size(Email) + Id + trunc(2 * Score));
weigh(#profile{id = Id, name = Name, balance = Balance, active = Active}) ->
    Id + byte_size(Name) + trunc(2 * Balance) + bit(Active);
weigh(Tag) when is_binary(Tag) ->
    byte_size(Tag).

weigh_all([], Sum) -> Sum;
weigh_all([Item | Rest], Sum) -> weigh_all(Rest, Sum + weigh(Item)).

bit(true) -> 1;
bit(false) -> 0.

call(N) ->
    Caller = self(),
    spawn(fun() -> Caller ! {self(), fibonacci(N)} end).

await(Pid) -> receive {Pid, Value} -> Value end.

fibonacci(N) when N =< 2 -> 1;
fibonacci(N) ->
    Left = call(N - 1),
    Right = call(N - 2),
    await(Left) + await(Right).

init([]) -> {ok, texts("name-~b")}.

handle_call({profile, Id}, _, Names) ->
    Active = Id rem 2 =:= 0,
    {reply, #profile{id = Id, name = pick(Id, Names), balance = Id + 0.5, active = Active}, Names}.

handle_cast(_, Names) -> {noreply, Names}.
